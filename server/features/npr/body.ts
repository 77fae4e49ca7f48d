import type { IncomingMessage } from 'node:http';
import { isJson } from '../../base/data.js';
import { hasBody, hostBodies, readBytes, type Fields } from '../../http/body.js';

/**
 * The fields of a form, a multipart form or a JSON object, whatever the body is labelled. Anything
 * else has none: the PHP proxy never refused a call for its body, so pages send all sorts.
 */
export async function readAnyFields(req: IncomingMessage, limit: number): Promise<Fields> {
  if (!hasBody(req)) return {};
  const parsed = hostBodies.get(req) ?? (req as { body?: unknown }).body;
  const body = req.readableDidRead && parsed !== undefined ? parsed : await readBytes(req, limit);
  const isRaw = typeof body === 'string' || Buffer.isBuffer(body);
  const fields = isRaw
    ? await parse(body.toString(), req.headers['content-type']).catch(() => undefined)
    : body;
  return isJson(fields) ? fields : {};
}

async function parse(text: string, type = ''): Promise<unknown> {
  if (/^multipart\//i.test(type)) {
    const form = await new Response(text, { headers: { 'content-type': type } }).formData();
    return Object.fromEntries(form);
  }
  const trimmed = text.trim();
  return trimmed.startsWith('{')
    ? JSON.parse(trimmed)
    : Object.fromEntries(new URLSearchParams(trimmed));
}
