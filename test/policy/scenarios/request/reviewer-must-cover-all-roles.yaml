kind: role
version: v7
metadata:
  name: asker
spec:
  allow:
    request:
      roles: ["*-admin"]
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
  name: chk-pg
spec:
  allow:
    review_requests:
      roles: [pg-admin]
---
kind: role
version: v7
metadata:
  name: chk-ssh
spec:
  allow:
    review_requests:
      roles: [ssh-admin]
---
kind: policy_test
version: v1
metadata:
  name: reviewer-must-cover-all-roles
  description: A reviewer needs permission for every requested role, even to deny; it may come from several of their roles.
spec:
  user:
    name: mira
    roles: [asker]
  request:
    roles: [pg-admin, ssh-admin]
    reason: ""
    reviews:
      - reviewer:
          name: ola
          roles: [chk-pg]
        state: DENIED
      - reviewer:
          name: pim
          roles: [chk-ssh]
        state: APPROVED
      - reviewer:
          name: quin
          roles: [chk-pg, chk-ssh]
        state: APPROVED
  expect: [refused, refused, APPROVED]
