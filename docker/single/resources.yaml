kind: role
version: v8
metadata: { name: developer }
spec:
  options: { create_db_user_mode: keep }
  allow:
    logins: [deploy]
    node_labels: { env: sample }
    db_labels: { env: sample }
    db_names: [shop]
    db_permissions:
      - { match: { name: orders }, permissions: [SELECT] }
---
kind: user
version: v2
metadata: { name: alice }
spec: { roles: [developer] }
---
kind: node
version: v2
metadata: { name: web-1, labels: { env: sample } }
spec: { addr: "web-1:22" }
---
kind: db
version: v3
metadata: { name: orders, labels: { env: sample } }
spec:
  protocol: postgres
  uri: orders:5432
  admin_user: { name: chaperone-admin }
  tls:
    mode: verify-full
    ca_cert: |
