kind: role
version: v7
metadata:
  name: live-db
spec:
  allow:
    logins: [deploy]
    node_labels:
      "*": "*"
---
kind: role
version: v7
metadata:
  name: a
spec:
  allow:
    join_sessions:
      - name: watch
        roles: [^live-.*$]
        kinds: [ssh]
        modes: [moderator, observer]
---
kind: policy_test
version: v1
metadata:
  name: no-regex-in-roles
  description: join_sessions.roles takes globs only; a ^...$ value is not a regex here.
spec:
  user:
    name: jo
    roles: [a]
  join:
    kind: ssh
    owner:
      name: hugo
      roles: [live-db]
  expect: []
