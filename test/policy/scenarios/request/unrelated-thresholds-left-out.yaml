kind: role
version: v7
metadata:
  name: ask-pg
spec:
  allow:
    request:
      roles: [pg-admin]
      thresholds:
        - approve: 2
          deny: 2
---
kind: role
version: v7
metadata:
  name: ask-ssh
spec:
  allow:
    request:
      roles: [ssh-admin]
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
  name: checker
spec:
  allow:
    review_requests:
      roles: ["*"]
---
kind: policy_test
version: v1
metadata:
  name: unrelated-thresholds-left-out
  description: A role that grants only other targets adds no threshold, so its implicit single denial does not count.
spec:
  user:
    name: mira
    roles: [ask-pg, ask-ssh]
  request:
    roles: [pg-admin]
    reason: ""
    reviews:
      - reviewer:
          name: ola
          roles: [checker]
        state: DENIED
      - reviewer:
          name: pim
          roles: [checker]
        state: APPROVED
      - reviewer:
          name: quin
          roles: [checker]
        state: APPROVED
  expect: [PENDING, PENDING, APPROVED]
