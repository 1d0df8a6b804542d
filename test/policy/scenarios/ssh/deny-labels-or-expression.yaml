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
      tier: live
    node_labels_expression: labels["zone"] == "south"
---
kind: policy_test
version: v1
metadata:
  name: deny-labels-or-expression
  description: In deny, the expression blocks on its own although the selector does not match.
spec:
  user:
    name: nadia
    roles: [fleet, fence]
  ssh:
    login: deploy
    labels:
      tier: lab
      zone: south
  expect: deny
