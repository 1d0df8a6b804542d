/** What the audit log says about a recording. Verification reads these back. */
export const RECORDING_FINISHED = { event: 'session.recording.finish', code: 'CRC00I' };
export const RECORDING_EXPIRED = { event: 'session.recording.expire', code: 'CRC01I' };
export const RECORDING_UPLOADED = { event: 'session.upload', code: 'T2005I' };
export const RECORDING_READ = { event: 'session.recording.access', code: 'T2012I' };
