kind: role
version: v7
metadata:
  name: fleet
spec:
  allow:
    logins: ["{{external.absent}}", "svc-{{external.squads}}-ro"]
    node_labels:
      "*": "*"
---
kind: policy_test
version: v1
metadata:
  name: prefix-suffix-each-value
  description: Prefix and suffix wrap every trait value, and an entry with a missing trait is dropped alone.
spec:
  user:
    name: nadia
    roles: [fleet]
    traits:
      squads: [fig, kiwi]
  ssh:
    login: svc-kiwi-ro
    labels: {}
  expect: allow
