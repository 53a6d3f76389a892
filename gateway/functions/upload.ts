import { toKeep } from '../../bus/byte-queue.ts';
import { type BodyOrLength, UNKNOWN_LENGTH } from '../../bus/frames.ts';
import { WINDOW_BYTES } from '../../config/limits.ts';
import { type PendingCall, Upload } from '../calls/pending-call.ts';
import type { Exchange } from '../http/exchange.ts';
import type { ErrorCode } from '../http/failures.ts';
import type { Buffers } from '../traffic/buffers.ts';
import type { UploadPace } from '../traffic/upload-pace.ts';

export interface UploadOptions {
  domain: string;
  /** Undefined if the body is chunked. */
  length: number | undefined;
  /** Whether the guest can start before the body is complete. */
  streams: boolean;
  maxBytes: number;
  /** The most that travels within the call's own frame. */
  inlineBytes: number;
  buffers: Buffers;
  pace: UploadPace;
}

/** Reads a request's body within the limits, and has `place` send the call as soon as it can go. */
export function readUpload(
  exchange: Exchange,
  options: UploadOptions,
  place: (body: BodyOrLength, upload: Upload) => PendingCall | undefined,
): void {
  const { length, maxBytes, inlineBytes, pace } = options;
  if (length !== undefined && length > maxBytes) {
    exchange.fail('body_too_large');
    return;
  }
  const streams = options.streams && (length === undefined || length > inlineBytes);
  const upload = new Upload();
  const paced = { paused: false, onTooSlow: (): void => refuse('body_too_slow') };
  const buffer = options.buffers.open(options.domain, () => refuse('overloaded'));
  let received = 0;
  let call: PendingCall | undefined;
  let over = false;
  const letGo = (): void => {
    over = true;
    upload.clear();
    buffer.close();
    pace.forget(paced);
  };
  const refuse = (code: ErrorCode): void => {
    call?.cancel();
    letGo();
    exchange.fail(code);
  };
  exchange.whenClosed(letGo);
  upload.onSent = (bytes) => {
    buffer.give(bytes);
    if (!paced.paused || upload.size >= WINDOW_BYTES) return;
    paced.paused = false;
    exchange.resumeBody();
  };
  exchange.readBody((bytes, last) => {
    received += bytes.length;
    if (over) return;
    if (received > maxBytes) return refuse('body_too_large');
    if (!buffer.take(bytes.length, last)) return refuse('overloaded');
    upload.push(last ? bytes : toKeep(bytes));
    upload.ended = last;
    if (last) pace.forget(paced);
    else pace.note(paced, bytes.length);
    if (!streams) {
      if (last) call = place(received > inlineBytes ? received : upload.take(), upload);
      return;
    }
    call?.pumpUpload();
    if (upload.size < WINDOW_BYTES || last) return;
    paced.paused = true;
    exchange.pauseBody();
  });
  if (streams) call = place(length ?? UNKNOWN_LENGTH, upload);
}
