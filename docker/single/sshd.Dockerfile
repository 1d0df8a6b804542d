FROM debian:bookworm-slim
RUN apt-get update && apt-get install --yes --no-install-recommends openssh-server && rm -rf /var/lib/apt/lists/* \
  && mkdir -p /run/sshd && useradd --create-home --shell /bin/bash --password '*' deploy
CMD ["/usr/sbin/sshd", "-D", "-e", "-o", "TrustedUserCAKeys=/trust/ssh-target.pub", "-o", "AuthenticationMethods=publickey"]
