# A label regex that does not compile is refused.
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
      tier: ^(live$
