{{- if .Values.networkPolicy.enabled }}
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: {{ include "cedist.name" . }}
  labels:
    {{- include "cedist.labels" . | nindent 4 }}
spec:
  # By release, so that an earlier revision's pods stay covered while they stop.
  podSelector:
    matchLabels:
      {{- include "cedist.releaseLabels" . | nindent 6 }}
  policyTypes: [Ingress]
  ingress:
    - from:
        - podSelector:
            matchLabels:
              {{- include "cedist.releaseLabels" . | nindent 14 }}
{{- end }}
