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
        count: 1
---
kind: role
version: v7
metadata:
  name: ledger
spec:
  allow:
    logins: [deploy]
    node_labels:
      "*": "*"
    require_session_join:
      - name: oversight
        filter: contains(user.spec.roles, "lead")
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
  name: one-person-two-roles
  description: Participants are not used up, so one person can satisfy two owner roles.
spec:
  user:
    name: hugo
    roles: [vault, ledger]
  start:
    kind: ssh
    participants:
      - name: wes
        roles: [warden, lead]
        mode: moderator
  expect: start
