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
        kinds: ["*"]
        modes: [moderator]
        count: 1
---
kind: policy_test
version: v1
metadata:
  name: star-kind-applies
  description: A '*' kind covers ssh.
spec:
  user:
    name: hugo
    roles: [vault]
  start:
    kind: ssh
    participants: []
  expect: wait
