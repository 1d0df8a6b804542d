import { z } from 'zod';

/** The public halves of a client's two keys. */
export const PublicKeys = z.object({
  /** An Ed25519 key, as a line of `authorized_keys`. */
  ssh: z.string().max(256),
  /** A P-256 key, in PEM. */
  tls: z.string().max(512),
});
export type PublicKeys = z.infer<typeof PublicKeys>;

/** Everything that a client home holds but the private keys. */
export const Login = z.object({
  cluster: z.string(),
  user: z.string(),
  /** Each is `host:port`. */
  proxy: z.string(),
  sshAddr: z.string(),
  postgresAddr: z.string(),
  webOrigin: z.string(),
  /** In milliseconds since the epoch. */
  expires: z.number(),
  requests: z.array(z.string()),
  sshCertificate: z.string(),
  tlsCertificate: z.string(),
  hostKeys: z.array(z.string()),
  /** In PEM: who signs the certificate that the proxy shows to `ssh`, `psql` and the command line. */
  tlsAuthorities: z.string(),
});
export type Login = z.infer<typeof Login>;
