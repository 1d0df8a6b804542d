kind: role
version: v7
metadata:
  name: fleet
spec:
  allow:
    logins: [deploy]
    node_labels:
      squad: "{{external.squads}}"
---
kind: policy_test
version: v1
metadata:
  name: missing-trait-matches-nothing
  description: A label value built from a missing trait matches nothing, not even an empty label.
spec:
  user:
    name: nadia
    roles: [fleet]
  ssh:
    login: deploy
    labels:
      squad: ""
  expect: deny
