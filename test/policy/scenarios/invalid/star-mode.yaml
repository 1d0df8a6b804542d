# '*' is not a mode.
kind: role
version: v7
metadata:
  name: a
spec:
  allow:
    join_sessions:
      - name: watch
        roles: ["*"]
        kinds: [ssh]
        modes: ["*"]
