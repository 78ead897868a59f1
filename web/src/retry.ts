// How long to wait before connecting again.

/** The first tries come quickly, since a restart takes a moment. */
export function retryDelay(failures: number): number {
  return Math.min(5000, 250 * 2 ** failures);
}

/** A connection that has been silent this long is taken for lost. */
export const SILENCE_LIMIT = 30_000;

/** Closes a socket, and hears no more of it. */
export function abandon(socket: WebSocket | undefined): void {
  if (!socket) return;
  socket.onopen = socket.onmessage = socket.onclose = null;
  socket.close();
}
