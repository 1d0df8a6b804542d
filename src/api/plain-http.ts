import type { ConnectionHandler } from '../../proxy/connection.js';
import { readPrefix } from '../../proxy/read-prefix.js';

const MAX_HEAD_BYTES = 32 * 1024;

/** The target comes from the configuration, never from `Host`, so the redirect cannot lead elsewhere. */
export function redirectToHttps(webOrigin: string): ConnectionHandler {
  return ({ socket }) => {
    readPrefix(socket, (bytes) => {
      if (bytes.length > MAX_HEAD_BYTES) throw new Error('the request is too long');
      if (!bytes.includes('\r\n\r\n')) return undefined;
      return { value: /^\w+ (\/[\x21-\x7e]*) HTTP\//.exec(bytes.toString('latin1'))?.[1] ?? '/', length: bytes.length };
    }).then(
      (path) =>
        socket
          .end(
            `HTTP/1.1 308 Permanent Redirect\r\nLocation: ${webOrigin}${path}\r\nContent-Length: 0\r\nConnection: close\r\n\r\n`,
          )
          .resume(),
      () => socket.destroy(),
    );
  };
}
