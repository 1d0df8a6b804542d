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
        filter: contains(user.name, "wes")
        kinds: [ssh]
        modes: [moderator]
        count: 1
---
kind: role
version: v7
metadata:
  name: warden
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
  name: string-is-list-of-one
  description: A single string is a list of one.
spec:
  user:
    name: hugo
    roles: [vault]
  start:
    kind: ssh
    participants:
      - name: wes
        roles: [warden]
        mode: moderator
  expect: start
