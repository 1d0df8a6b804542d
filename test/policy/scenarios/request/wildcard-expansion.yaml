kind: role
version: v7
metadata:
  name: asker
spec:
  allow:
    request:
      roles: ["*-admin"]
  deny:
    request:
      roles: [root-admin]
---
kind: role
version: v7
metadata:
  name: pg-admin
spec:
  allow: {}
---
kind: role
version: v7
metadata:
  name: ssh-admin
spec:
  allow: {}
---
kind: role
version: v7
metadata:
  name: root-admin
spec:
  allow: {}
---
kind: role
version: v7
metadata:
  name: chk-pg
spec:
  allow:
    review_requests:
      roles: [pg-admin]
---
kind: policy_test
version: v1
metadata:
  name: wildcard-expansion
  description: A lone * expands to existing, allowed roles not already held or denied, so a reviewer for pg-admin alone suffices.
spec:
  user:
    name: mira
    roles: [asker, ssh-admin]
  request:
    roles: ["*"]
    reason: ""
    reviews:
      - reviewer:
          name: ola
          roles: [chk-pg]
        state: APPROVED
  expect: [APPROVED]
