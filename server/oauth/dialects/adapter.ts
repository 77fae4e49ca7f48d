// Translates a standard request into the provider's dialect, and the reply back to the standard.
import type { CustomFetchOptions } from 'openid-client';
import type { Setup } from '../../config/setup.js';
import type { Step } from '../../presets/dialect.js';
import type { Endpoints } from '../../presets/preset.js';
import type { Send } from '../transport.js';
import type { Caller } from '../types.js';
import { refusalIn } from './refusal.js';
import {
  addParams,
  callerHeaders,
  encodeBody,
  lowerCased,
  shapeOf,
  toDialectParams,
} from './shape.js';
import { toStandardReply } from './standard-reply.js';

/** Any other parameter's value is treated as a secret. */
const PUBLIC_PARAM =
  /^(grant_type|client_id|scope|resource|audience|redirect_uri|token_type_hint|prompt|response_\w+)$/;

export interface CallOptions {
  headers?: Record<string, string>;
  timeoutSeconds?: number;
}

export interface RequestOptions extends CallOptions {
  caller?: Caller;
  /** Overrides the standard request's parameters, after client authentication is added. */
  params?: Record<string, string>;
  /** A token that takes the place of client authentication. */
  bearer?: string;
  /** Leaves client authentication out. */
  publicClient?: boolean;
  /** Other secrets that the provider knows and might echo. They are redacted from errors. */
  secrets?: (string | undefined)[];
}

interface Destination {
  step: Step;
  endpoint: keyof Endpoints;
  label: string;
  url: string;
}

/** The part of `AuthServer` that the adapter needs. */
interface DialectServer {
  setup: Setup;
  send: Send;
  scopes(): Promise<string[]>;
  scopeParam(scopes: string[]): { scope?: string };
}

/** Replaces `fetch` when openid-client makes a request. Throws the provider's refusal. */
export async function fetchInDialect(
  server: DialectServer,
  { step, label, url, endpoint }: Destination,
  options: RequestOptions,
  request: CustomFetchOptions,
): Promise<Response> {
  const { dialect, clientSecret } = server.setup;
  const shape = shapeOf(dialect, step);
  const params = new URLSearchParams(request.body as URLSearchParams);
  const repeated = shape.repeat?.includes('scope') && !params.has('scope');
  if (repeated) addParams(params, server.scopeParam(await server.scopes()));
  addParams(params, shape.params);
  for (const [name, value] of Object.entries(options.params ?? {})) params.set(name, value);
  const encoded = encodeBody(toDialectParams(params, shape), shape.bodyFormat);
  const { authorization, dpop } = request.headers;
  const headers = {
    ...(authorization && { authorization }),
    ...(dpop && { dpop }),
    ...encoded.headers,
    ...(dialect.forwardCaller && options.caller && callerHeaders(options.caller)),
    ...shape.headers,
    ...lowerCased(options.headers),
  };
  const reply = await server.send(
    { label, url, method: shape.method ?? 'POST', headers, body: encoded.body },
    options.timeoutSeconds,
  );

  const sent = [...params].filter(([name]) => !PUBLIC_PARAM.test(name));
  const secrets = [
    clientSecret,
    authorization?.split(' ')[1],
    ...sent.map(([, value]) => value),
    ...(options.secrets ?? []),
  ];
  const refusal = refusalIn(reply, {
    label,
    endpoint,
    setup: server.setup,
    anonymous: !authorization && !params.has('client_secret') && !params.has('client_assertion'),
    errors: shape.errors,
    secrets,
  });
  const nonce = reply.headers.get('dpop-nonce');
  if (refusal?.reason === 'use_dpop_nonce' && nonce) {
    // openid-client repeats the request with the nonce.
    return Response.json(
      { error: refusal.reason },
      { status: 400, headers: { 'dpop-nonce': nonce } },
    );
  }
  if (refusal) throw refusal;
  return Response.json(toStandardReply(reply.body, step, dialect), {
    status: step === 'par' ? 201 : 200,
  });
}
