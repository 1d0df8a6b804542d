import { setFlagsFromString } from 'node:v8';

/**
 * After some 100 s of quiet, V8 sets the heap's limit just above what is alive. Socket buffers count against it, so a
 * bulk transfer then causes ten full collections a second, at three times the processor time, and the limit never rises.
 */
export function leaveRoomForBuffers(): void {
  setFlagsFromString('--heap-growing-percent=200');
}
