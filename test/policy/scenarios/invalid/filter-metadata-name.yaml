# Join filters have no user.metadata.name.
kind: role
version: v7
metadata:
  name: vault
spec:
  allow:
    logins: [deploy]
    node_labels:
      "*": "*"
    require_session_join:
      - name: oversight
        filter: equals(user.metadata.name, "wes")
        kinds: [ssh]
        modes: [moderator]
        count: 1
