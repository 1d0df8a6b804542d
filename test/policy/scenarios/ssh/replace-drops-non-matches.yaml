kind: role
version: v7
metadata:
  name: fleet
spec:
  allow:
    logins: ['{{regexp.replace(external.groups, "^unix-(.*)$", "$1")}}']
    node_labels:
      "*": "*"
---
kind: policy_test
version: v1
metadata:
  name: replace-drops-non-matches
  description: regexp.replace discards values that do not match instead of passing them through.
spec:
  user:
    name: nadia
    roles: [fleet]
    traits:
      groups: [unix-deploy, root]
  ssh:
    login: root
    labels: {}
  expect: deny
