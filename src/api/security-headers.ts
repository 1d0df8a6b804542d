import type { FastifyHelmetOptions } from '@fastify/helmet';

export function securityHeaders(webOrigin: string): FastifyHelmetOptions {
  return {
    contentSecurityPolicy: {
      useDefaults: false,
      directives: {
        defaultSrc: ["'none'"],
        // The recording player's terminal is WebAssembly.
        scriptSrc: ["'self'", "'wasm-unsafe-eval'"],
        styleSrc: ["'self'"],
        imgSrc: ["'self'", 'data:'],
        fontSrc: ["'self'"],
        connectSrc: ["'self'"],
        formAction: ["'self'"],
        frameAncestors: ["'none'"],
        baseUri: ["'none'"],
      },
    },
    // Under `no-referrer`, some browsers give our own pages' requests the origin `null`, which is refused.
    referrerPolicy: { policy: 'same-origin' },
    frameguard: { action: 'deny' },
    // Other services on the same domain are not ours to decide for.
    hsts: webOrigin.startsWith('https:') && { maxAge: 365 * 86_400, includeSubDomains: false },
  };
}
