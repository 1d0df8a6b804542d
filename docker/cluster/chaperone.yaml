# Both instances use this file as it is. Passwords and keys come from the environment.
cluster_name: corp
data_dir: /var/lib/chaperone
listen: 0.0.0.0:3080
public_addr: localhost:3080
proxy_protocol:
  trusted_networks: [172.29.0.10]
storage:
  state: postgres://chaperone@postgres/chaperone
  recordings: s3://recordings
  s3: { endpoint: "http://s3:7070", region: us-east-1, force_path_style: true }
  key_env: CHAPERONE_STORAGE_KEY
