# An unknown template namespace is refused.
kind: role
version: v7
metadata:
  name: fleet
spec:
  allow:
    logins: ["{{extrenal.account}}"]
    node_labels:
      "*": "*"
