# From the repository's root: docker build -f docker/Dockerfile -t chaperone .
FROM node:24-bookworm AS build
WORKDIR /app
COPY . .
# This stage has a compiler, so ssh2's faster native ciphers are built too.
RUN npm ci --no-audit --no-fund
RUN npm prune --omit=dev --ignore-scripts --no-audit --no-fund

FROM node:24-bookworm-slim
WORKDIR /app
COPY --from=build /app/package.json /app/LICENSE ./
COPY --from=build /app/node_modules ./node_modules
COPY --from=build /app/dist ./dist
RUN ln -s /app/dist/src/cli/main.js /usr/local/bin/chaperone && install -d -o node -g node -m 0700 /var/lib/chaperone
USER 1000:1000
VOLUME /var/lib/chaperone
EXPOSE 3080
HEALTHCHECK --interval=5s --start-period=30s CMD ["chaperone", "auth", "status", "--data-dir", "/var/lib/chaperone"]
ENTRYPOINT ["chaperone"]
CMD ["serve", "--data-dir", "/var/lib/chaperone", "--listen", "0.0.0.0:3080"]
