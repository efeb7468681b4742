# An Alertmanager with these files, for a cluster that has none:  kubectl apply -k deploy/alertmanager
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources: [kubernetes.yml]
# A Secret, since receivers hold keys. Its name changes with its content, which restarts the pod.
secretGenerator:
  - name: alertmanager
    files: [alertmanager.yml, defaults.tmpl, message.tmpl]
