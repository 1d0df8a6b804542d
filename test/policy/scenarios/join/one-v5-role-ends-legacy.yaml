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
version: v4
metadata:
  name: old
spec:
  allow:
    logins: [deploy]
    node_labels:
      "*": "*"
---
kind: role
version: v5
metadata:
  name: blank
spec:
  allow: {}
---
kind: policy_test
version: v1
metadata:
  name: one-v5-role-ends-legacy
  description: A single v5+ role, even an empty one, switches the legacy peer right off.
spec:
  user:
    name: jo
    roles: [old, blank]
  join:
    kind: ssh
    owner:
      name: hugo
      roles: [live-db]
  expect: []
