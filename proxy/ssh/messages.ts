/** Message numbers, from RFC 4250 and RFC 4256. */
export const MSG = {
  disconnect: 1,
  ignore: 2,
  unimplemented: 3,
  debug: 4,
  serviceRequest: 5,
  serviceAccept: 6,
  extInfo: 7,
  kexInit: 20,
  authRequest: 50,
  authFailure: 51,
  authSuccess: 52,
  authBanner: 53,
  authKeyOk: 60,
  authInfoRequest: 60,
  authInfoResponse: 61,
  globalRequest: 80,
  globalSuccess: 81,
  globalFailure: 82,
  open: 90,
  openConfirmation: 91,
  openFailure: 92,
  windowAdjust: 93,
  data: 94,
  extendedData: 95,
  eof: 96,
  close: 97,
  request: 98,
  success: 99,
  failure: 100,
} as const;

export const DISCONNECT = { protocolError: 2, byApplication: 11 } as const;

export const OPEN_FAILURE = { prohibited: 1, connectFailed: 2, unknownType: 3, resourceShortage: 4 } as const;

export const STDOUT = 0;
export const STDERR = 1;
export type Stream = typeof STDOUT | typeof STDERR;

export const NO_BYTES: Buffer = Buffer.alloc(0);
