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
kind: role
version: v7
metadata:
  name: lead
spec:
  allow:
    join_sessions:
      - name: watch
        roles: ["*"]
        kinds: [ssh]
        modes: [moderator, observer]
---
kind: policy_test
version: v1
metadata:
  name: count-omitted-is-one
  description: An omitted count is 1, and the filter still applies.
spec:
  user:
    name: hugo
    roles: [vault]
  start:
    kind: ssh
    participants:
      - name: lena
        roles: [lead]
        mode: moderator
  expect: wait
