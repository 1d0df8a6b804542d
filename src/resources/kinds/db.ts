import type { z } from 'zod';
import type { HostPort } from '../../../proxy/host-port.js';
import { certificatesIn } from '../../../proxy/pem.js';
import { choice, complain, flag, optionals, section, text } from '../fields.js';
import { address, parseTargetAddress } from './address.js';
import { carried, commandLabels, header, metadata, targetName } from './envelope.js';

export const parseDatabaseUri = (uri: string): HostPort | undefined =>
  parseTargetAddress(uri.replace(/^postgres(ql)?:\/\//, ''), 5432);

const certificates = text.superRefine((pem, context) => {
  const found = certificatesIn(pem);
  if (!found)
    complain(context, {
      message: 'A certificate here is cut short. Paste it whole, from its BEGIN line to its END line.',
    });
  else if (pem !== '' && found.length === 0)
    complain(context, { message: 'Expected the certificate itself, in PEM form, and not the name of a file.' });
});

const adminUser = optionals({ name: text, default_database: text, password_file: text, password_env: text }).refine(
  (admin) => !(admin.password_file && admin.password_env),
  'Give password_file or password_env, not both.',
);

const tlsMode = choice(['verify-full', 'verify-ca', 'insecure'], {
  '': 'verify-full',
  0: 'verify-full',
  1: 'verify-ca',
  2: 'insecure',
});

export const dbSchema = section({
  ...header('db', ['v3']),
  metadata: metadata(targetName),
  spec: section({
    protocol: choice(['postgres']),
    uri: address(parseDatabaseUri, 'orders.internal:5432'),
    admin_user: adminUser.optional(),
    tls: optionals({
      mode: tlsMode,
      ca_cert: certificates,
      server_name: text,
      trust_system_cert_pool: flag,
    }).optional(),
    agent: text.optional(),
    ca_cert: text.refine((pem) => pem === '', 'Move this to tls.ca_cert.').optional(),
    dynamic_labels: commandLabels.optional(),
    ad: carried.optional(),
    aws: carried.optional(),
    azure: carried.optional(),
    gcp: carried.optional(),
    mongo_atlas: carried.optional(),
    mysql: carried.optional(),
    oracle: carried.optional(),
  }),
  status: carried.optional(),
});

export type DbResource = z.output<typeof dbSchema>;
