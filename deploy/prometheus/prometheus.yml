# For deploy/compose/replicas.yaml. The alerts expect the job to be named "rampart".
global:
  scrape_interval: 10s
  evaluation_interval: 10s

rule_files: [alerts.yml]

scrape_configs:
  - job_name: rampart
    authorization:
      credentials_file: /run/secrets/read-token
    static_configs:
      - targets: ["rampart-1:7411", "rampart-2:7411", "rampart-3:7411"]
