kind: role
version: v7
metadata:
  name: fleet
spec:
  allow:
    logins: ["{{internal.squads}}"]
    node_labels:
      "*": "*"
---
kind: policy_test
version: v1
metadata:
  name: internal-unknown-name
  description: internal.* only resolves a fixed list of names, even when the user has the trait.
spec:
  user:
    name: nadia
    roles: [fleet]
    traits:
      squads: [kiwi]
  ssh:
    login: kiwi
    labels: {}
  expect: deny
