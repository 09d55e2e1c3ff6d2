{{- if ne (include "cedist.workers" .) "0" }}
apiVersion: v1
kind: Service
metadata:
  name: {{ include "cedist.name" . }}
  labels:
    {{- include "cedist.labels" . | nindent 4 }}
spec:
  type: ClusterIP
  selector:
    {{- include "cedist.revisionLabels" . | nindent 4 }}
    batch.kubernetes.io/job-completion-index: "0"
  ports:
    - {name: scheduler, port: {{ int .Values.port }}}
{{- end }}
