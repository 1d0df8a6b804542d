import { createHash } from 'node:crypto';
import { createReadStream } from 'node:fs';
import { stat } from 'node:fs/promises';
import { basename } from 'node:path';
import type { Readable } from 'node:stream';
import {
  AbortMultipartUploadCommand,
  CompleteMultipartUploadCommand,
  CreateMultipartUploadCommand,
  DeleteObjectCommand,
  GetObjectCommand,
  NoSuchKey,
  PutObjectCommand,
  S3Client,
  UploadPartCommand,
} from '@aws-sdk/client-s3';
import { Refusal } from '../../../session/refusal.js';

/** S3 takes at most 10,000 parts, each of at least 5 MiB. */
const PART_BYTES = 32 * 1024 * 1024;
const MOST_PARTS = 10_000;

const CONNECT_MS = 5_000;
const SILENCE_MS = 30_000;
const CONTENT_TYPE = 'application/x-asciicast';

export interface S3Settings {
  endpoint?: string | undefined;
  region?: string | undefined;
  accessKeyId?: string | undefined;
  secretAccessKey?: string | undefined;
  forcePathStyle?: boolean | undefined;
}

export interface Bucket {
  /** Under the file's own name. Gives the object's URL. */
  upload(path: string): Promise<string>;
  read(name: string): Promise<Readable | undefined>;
  remove(name: string): Promise<void>;
  close(): void;
}

/** Always explicit: left to itself, the SDK goes looking for a metadata service. */
function credentialsOf({ accessKeyId, secretAccessKey }: S3Settings) {
  if (accessKeyId && secretAccessKey) return { accessKeyId, secretAccessKey };
  const { AWS_ACCESS_KEY_ID, AWS_SECRET_ACCESS_KEY, AWS_SESSION_TOKEN } = process.env;
  if (AWS_ACCESS_KEY_ID && AWS_SECRET_ACCESS_KEY) {
    return { accessKeyId: AWS_ACCESS_KEY_ID, secretAccessKey: AWS_SECRET_ACCESS_KEY, sessionToken: AWS_SESSION_TOKEN };
  }
  throw new Refusal('invalid', 'no_s3_credentials', 'Recordings are to go to S3, but there are no credentials.', {
    hint: 'Give them under storage.s3, or set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY.',
  });
}

function clientFor(settings: S3Settings): S3Client {
  // Both of these would put plain text into the server's log of JSON lines. Failures reach us as errors.
  process.env.AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED ??= 'true';
  return new S3Client({
    logger: { debug() {}, info() {}, warn() {}, error() {} },
    credentials: credentialsOf(settings),
    region: settings.region ?? process.env.AWS_REGION ?? 'us-east-1',
    endpoint: settings.endpoint,
    forcePathStyle: settings.forcePathStyle ?? settings.endpoint !== undefined,
    // The `auto` mode, which the environment can ask for, also queries the metadata service.
    defaultsMode: 'standard',
    // Many S3-compatible servers store the SDK's trailing checksums as part of the object.
    requestChecksumCalculation: 'WHEN_REQUIRED',
    responseChecksumValidation: 'WHEN_REQUIRED',
    requestHandler: { connectionTimeout: CONNECT_MS, socketTimeout: SILENCE_MS },
  });
}

interface Content {
  Body: Readable;
  ContentLength: number;
  /** The local file is deleted on the strength of the answer. A bucket with Object Lock also insists on a digest. */
  ContentMD5: string;
}

async function withRange<T>(path: string, start: number, length: number, send: (content: Content) => Promise<T>) {
  const range = (): Readable => createReadStream(path, { start, end: start + Math.max(length, 1) - 1 });
  const digest = createHash('md5');
  for await (const chunk of range()) digest.update(chunk);
  const Body = range();
  try {
    return await new Promise<T>((resolve, reject) => {
      Body.on('error', reject);
      send({ Body, ContentLength: length, ContentMD5: digest.digest('base64') }).then(resolve, reject);
    });
  } finally {
    // The SDK leaves a body open when its request fails.
    Body.destroy();
  }
}

export function openBucket(url: string, settings: S3Settings = {}): Bucket {
  const [, Bucket, prefix] = /^s3:\/\/([\w.-]+)(?:\/+([^?#]*?))?\/*$/.exec(url) ?? [];
  if (!Bucket) {
    throw new Refusal(
      'invalid',
      'bad_recordings_url',
      'storage.recordings must be s3://BUCKET or s3://BUCKET/PREFIX.',
      {
        hint: 'The endpoint and the region go under storage.s3.',
      },
    );
  }
  const client = clientFor(settings);
  const objectOf = (name: string) => ({ Bucket, Key: prefix ? `${prefix}/${name}` : name });

  async function uploadInParts(path: string, size: number): Promise<void> {
    const object = objectOf(basename(path));
    const { UploadId } = await client.send(new CreateMultipartUploadCommand({ ...object, ContentType: CONTENT_TYPE }));
    const upload = { ...object, UploadId };
    const partBytes = Math.max(PART_BYTES, Math.ceil(size / MOST_PARTS));
    try {
      const Parts = [];
      for (let start = 0; start < size; start += partBytes) {
        const PartNumber = start / partBytes + 1;
        const { ETag } = await withRange(path, start, Math.min(partBytes, size - start), (content) =>
          client.send(new UploadPartCommand({ ...upload, ...content, PartNumber })),
        );
        Parts.push({ ETag, PartNumber });
      }
      await client.send(new CompleteMultipartUploadCommand({ ...upload, MultipartUpload: { Parts } }));
    } catch (error) {
      await client.send(new AbortMultipartUploadCommand(upload)).catch(() => {});
      throw error;
    }
  }

  return {
    async upload(path) {
      const { size } = await stat(path);
      const object = objectOf(basename(path));
      if (size > PART_BYTES) await uploadInParts(path, size);
      else {
        await withRange(path, 0, size, (content) =>
          client.send(new PutObjectCommand({ ...object, ...content, ContentType: CONTENT_TYPE })),
        );
      }
      return `s3://${Bucket}/${object.Key}`;
    },
    async read(name) {
      try {
        return (await client.send(new GetObjectCommand(objectOf(name)))).Body as Readable;
      } catch (cause) {
        if (cause instanceof NoSuchKey) return undefined;
        throw new Refusal('unavailable', 'bucket_unavailable', 'The storage for recordings did not answer.', {
          hint: 'Try again. If it goes on, an administrator should check storage.s3.',
          cause,
        });
      }
    },
    remove: async (name) => void (await client.send(new DeleteObjectCommand(objectOf(name)))),
    close: () => client.destroy(),
  };
}
