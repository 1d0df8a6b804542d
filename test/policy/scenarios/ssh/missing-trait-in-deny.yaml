kind: role
version: v7
metadata:
  name: fleet
spec:
  allow:
    logins: [deploy]
    node_labels:
      "*": "*"
---
kind: role
version: v7
metadata:
  name: fence
spec:
  deny:
    node_labels:
      squad: "{{external.barred}}"
---
kind: policy_test
version: v1
metadata:
  name: missing-trait-in-deny
  description: A deny value built from a missing trait does not block a node with a non-empty label.
spec:
  user:
    name: nadia
    roles: [fleet, fence]
  ssh:
    login: deploy
    labels:
      squad: plum
  expect: allow
