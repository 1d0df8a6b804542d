/** The peer sent something that the SSH protocol does not allow. */
export class WireError extends Error {
  override readonly name = 'WireError';
}

/** Reads the data types of RFC 4251, section 5. Running past the end throws a WireError. */
export class WireReader {
  constructor(
    private readonly source: Buffer,
    public offset = 0,
  ) {}

  get done(): boolean {
    return this.offset === this.source.length;
  }

  boolean(): boolean {
    return this.byte() !== 0;
  }

  byte(): number {
    return this.source.readUInt8(this.advance(1));
  }

  uint32(): number {
    return this.source.readUInt32BE(this.advance(4));
  }

  uint64(): bigint {
    return this.source.readBigUInt64BE(this.advance(8));
  }

  /** A view of the source, not a copy. */
  bytes(): Buffer {
    const start = this.advance(this.uint32());
    return this.source.subarray(start, this.offset);
  }

  text(): string {
    return this.bytes().toString('utf8');
  }

  rest(): Buffer {
    return this.source.subarray(this.advance(this.source.length - this.offset));
  }

  end(): void {
    if (!this.done) throw new WireError('unexpected bytes at the end of a message');
  }

  private advance(length: number): number {
    const start = this.offset;
    if (length > this.source.length - start) throw new WireError('a message ends too early');
    this.offset += length;
    return start;
  }
}

/** A number is a uint32, a bigint a uint64, and text and buffers are strings. `raw` bytes have no length before them. */
export type Field = number | bigint | boolean | string | Buffer | { raw: Buffer };

function sizeOf(field: Field): number {
  if (typeof field === 'number') return 4;
  if (typeof field === 'bigint') return 8;
  if (typeof field === 'boolean') return 1;
  if (typeof field === 'string' || Buffer.isBuffer(field)) return 4 + Buffer.byteLength(field);
  return field.raw.length;
}

function put(target: Buffer, offset: number, field: Field): number {
  if (typeof field === 'number') return target.writeUInt32BE(field, offset);
  if (typeof field === 'bigint') return target.writeBigUInt64BE(field, offset);
  if (typeof field === 'boolean') return target.writeUInt8(field ? 1 : 0, offset);
  if (typeof field !== 'string' && !Buffer.isBuffer(field)) return offset + field.raw.copy(target, offset);
  const length = typeof field === 'string' ? target.write(field, offset + 4) : field.copy(target, offset + 4);
  return target.writeUInt32BE(length, offset) + length;
}

function encodeAfter(reserved: number, fields: readonly Field[]): Buffer {
  const target = Buffer.allocUnsafe(fields.reduce<number>((size, field) => size + sizeOf(field), reserved));
  let offset = reserved;
  for (const field of fields) offset = put(target, offset, field);
  return target;
}

export function encode(...fields: Field[]): Buffer {
  return encodeAfter(0, fields);
}

/** A message: its number in one byte, then its fields. */
export function message(type: number, ...fields: Field[]): Buffer {
  const payload = encodeAfter(1, fields);
  payload[0] = type;
  return payload;
}
