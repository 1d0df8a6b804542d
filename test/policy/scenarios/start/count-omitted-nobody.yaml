kind: role
version: v7
metadata:
  name: vault
spec:
  allow:
    logins: [deploy]
    node_labels:
      "*": "*"
    require_session_join:
      - name: oversight
        filter: contains(user.spec.roles, "warden")
        kinds: [ssh]
        modes: [moderator]
---
kind: policy_test
version: v1
metadata:
  name: count-omitted-nobody
  description: An omitted count still needs somebody present in a listed mode.
spec:
  user:
    name: hugo
    roles: [vault]
  start:
    kind: ssh
    participants: []
  expect: wait
