apiVersion: v1
kind: ConfigMap
metadata:
  name: {{ include "cedist.name" . }}
  labels:
    {{- include "cedist.labels" . | nindent 4 }}
immutable: true
data:
  # The run record takes the file's name, so a later revision finds the steps that are finished.
  {{ .Release.Name }}.toml: {{ toJson .Values.job }}
