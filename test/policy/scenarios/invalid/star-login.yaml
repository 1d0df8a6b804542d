# A bare '*' is refused in allow.logins.
kind: role
version: v7
metadata:
  name: fleet
spec:
  allow:
    logins: ["*"]
    node_labels:
      "*": "*"
