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
  name: contains-is-not-substring
  description: contains never looks for a substring.
spec:
  user:
    name: hugo
    roles: [vault]
  start:
    kind: ssh
    participants:
      - name: wesley
        roles: [warden]
        mode: moderator
  expect: wait
