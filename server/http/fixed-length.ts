const { FixedLengthStream } = globalThis as {
  FixedLengthStream?: new (length: number) => TransformStream;
};

/** workerd ignores the Content-Length of a stream, and sends it in chunks unless it is of this class. */
export function withLength(body: ReadableStream, contentLength: unknown): ReadableStream {
  if (!FixedLengthStream || contentLength === undefined) return body;
  const { readable, writable } = new FixedLengthStream(Number(contentLength));
  // A failure reaches the reader by way of `readable`.
  body.pipeTo(writable).catch(() => {});
  return readable;
}
