import type { z } from 'zod';
import type { HostPort } from '../../../proxy/host-port.js';
import { complain, list, section, text } from '../fields.js';
import { address, parseTargetAddress } from './address.js';
import { carried, commandLabels, header, metadata, targetName } from './envelope.js';

export const parseNodeAddress = (addr: string): HostPort | undefined => parseTargetAddress(addr, 22);

/** The encoded key starts with its own type, which catches one that was mangled or has the host name in front. */
const hostKey = text.superRefine((line, context) => {
  const [type = '', encoded = ''] = line.trim().split(/\s+/);
  const blob = Buffer.from(encoded, 'base64');
  const isKey = /^(ssh-ed25519|ssh-rsa|ecdsa-sha2-nistp(256|384|521))$/.test(type);
  if (isKey && blob.length >= 4 + type.length + 36 && blob.toString('latin1', 4, 4 + type.length) === type) return;
  const hint = 'Give the line of /etc/ssh/ssh_host_ed25519_key.pub, which starts with the key type.';
  complain(context, { message: 'Not an Ed25519, ECDSA or RSA public key.', hint });
});

export const nodeSchema = section({
  ...header('node', ['v2']),
  metadata: metadata(targetName),
  spec: section({
    addr: address(parseNodeAddress, 'web-1.internal:22'),
    host_keys: list(hostKey).optional(),
    agent: text.optional(),
    hostname: text.optional(),
    cmd_labels: commandLabels.optional(),
    cloud_metadata: carried.optional(),
    peer_addr: carried.optional(),
    proxy_ids: carried.optional(),
    public_addrs: carried.optional(),
    rotation: carried.optional(),
    use_tunnel: carried.optional(),
    version: carried.optional(),
  }),
});

export type NodeResource = z.output<typeof nodeSchema>;
