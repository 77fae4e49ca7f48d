import * as oidc from 'openid-client';
import { CloakroomError } from '../../shared/errors.js';
import type { Endpoints } from '../providers/preset.js';
import {
  callerHeaders,
  encodeBody,
  lowerCased,
  shapeOf,
  toDialectParams,
  toStandardReply,
} from './adapter.js';
import { Cached } from './cache.js';
import { clientAuth } from './client-auth.js';
import { createPresenter, type Presenter } from './credential.js';
import type { ClientAuthMethod, Step } from './dialect.js';
import { KeySet } from './key-set.js';
import { loadMetadata, METADATA_NAMES, type Metadata } from './metadata.js';
import { refusalIn } from './refusal.js';
import type { Setup } from './setup.js';
import { send } from './transport.js';
import type { Caller, ProviderLimits } from './types.js';

const METADATA_SECONDS = 3600;
const PUBLIC_PARAMS = ['grant_type', 'client_id', 'scope', 'redirect_uri', 'token_type_hint'];

export interface CallOptions {
  headers?: Record<string, string>;
  timeoutSeconds?: number;
}

export interface Exchange extends CallOptions {
  caller?: Caller;
  /** Laid over the standard request's parameters, after client authentication. */
  params?: Record<string, string>;
  /** A token that takes the place of client authentication. */
  bearer?: string;
  /** Whatever else the provider knows, and must not get into an error by repeating. */
  secrets?: (string | undefined)[];
}

/** One authorization server: its metadata, its keys, and openid-client speaking its dialect. */
export class AuthServer {
  readonly name: string;
  readonly setup: Setup;
  readonly limits: ProviderLimits;
  readonly keys: KeySet;
  readonly present: Presenter;
  readonly #metadata: Cached<Metadata>;

  constructor(name: string, setup: Setup, limits: ProviderLimits) {
    this.name = name;
    this.setup = setup;
    this.limits = limits;
    this.present = createPresenter(name, setup);
    this.#metadata = new Cached(() => loadMetadata(name, setup, limits));
    this.keys = new KeySet(`The key set of "${name}"`, () => this.endpoint('jwks'), limits);
  }

  metadata(): Promise<Metadata> {
    return this.#metadata.get(METADATA_SECONDS);
  }

  async endpoint(kind: keyof Endpoints): Promise<string> {
    const address = (await this.metadata()).endpoints[kind];
    if (address) return address;
    throw new CloakroomError('unsupported', `Provider "${this.name}" has no ${kind} endpoint.`);
  }

  /** The scopes that a login asks for. */
  async scopes(): Promise<string[]> {
    const { scopes, issuer } = this.setup;
    if (scopes || !issuer) return scopes ?? [];
    // Some providers refuse a scope that they do not list.
    const offline = (await this.metadata()).scopes?.includes('offline_access') ?? true;
    return ['openid', 'profile', 'email', ...(offline ? ['offline_access'] : [])];
  }

  scopeParam(scopes: string[]): { scope?: string } {
    return scopes.length > 0
      ? { scope: scopes.join(this.setup.dialect.scopeSeparator ?? ' ') }
      : {};
  }

  /** Has openid-client make one kind of request. Whatever goes wrong comes out as our own error. */
  async call<T>(
    step: Step,
    exchange: Exchange,
    act: (client: oidc.Configuration) => Promise<T>,
  ): Promise<T> {
    const metadata = await this.metadata();
    const kind = endpointFor(step, metadata.endpoints);
    const url = await this.endpoint(kind);
    const label = `The ${kind} endpoint of "${this.name}"`;
    const method = shapeOf(this.setup.dialect, step).clientAuth ?? usualClientAuth(metadata);
    const { bearer } = exchange;

    const client = this.client(
      { ...metadata, endpoints: { token: url, ...metadata.endpoints } },
      bearer
        ? (_server, _client, _body, headers) => headers.set('authorization', `Bearer ${bearer}`)
        : clientAuth(method, this.setup),
    );
    client[oidc.customFetch] = (_url, request) =>
      this.#fetch(step, exchange, { label, url }, request);
    try {
      return await act(client);
    } catch (error) {
      const { cause, message } = error as Error;
      if (cause instanceof CloakroomError) throw cause;
      if (error instanceof CloakroomError) throw error;
      // The library's errors carry whole replies, so only their fixed wording goes further.
      const reason = cause instanceof Error ? cause.message : message;
      throw new CloakroomError('provider_error', `${label} gave an unusable reply: ${reason}.`);
    }
  }

  client({ issuer, endpoints }: Metadata, auth?: oidc.ClientAuth): oidc.Configuration {
    const addresses = Object.entries(METADATA_NAMES).map(([kind, member]) => [
      member,
      endpoints[kind as keyof Endpoints],
    ]);
    const server = {
      ...Object.fromEntries(addresses),
      issuer: issuer ?? this.name,
    };
    // Where users bring their own client, its id arrives in `Exchange.params`.
    const client = new oidc.Configuration(server, this.setup.clientId ?? this.name, {}, auth);
    // The configuration check and discovery have already ruled on plain HTTP.
    oidc.allowInsecureRequests(client);
    return client;
  }

  async #fetch(
    step: Step,
    exchange: Exchange,
    { label, url }: { label: string; url: string },
    request: oidc.CustomFetchOptions,
  ): Promise<Response> {
    const { dialect, clientSecret } = this.setup;
    const shape = shapeOf(dialect, step);
    const params: Record<string, string> = {
      ...(shape.repeat?.includes('scope') && this.scopeParam(await this.scopes())),
      ...Object.fromEntries(request.body as URLSearchParams),
      ...shape.params,
      ...exchange.params,
    };
    const encoded = encodeBody(toDialectParams(params, shape), shape.bodyFormat);
    const { authorization, dpop } = request.headers;
    const headers = {
      ...(authorization && { authorization }),
      ...(dpop && { dpop }),
      ...encoded.headers,
      ...(dialect.forwardCaller && exchange.caller && callerHeaders(exchange.caller)),
      ...shape.headers,
      ...lowerCased(exchange.headers),
    };
    const providerTimeoutSeconds = exchange.timeoutSeconds ?? this.limits.providerTimeoutSeconds;
    const reply = await send(
      { label, url, method: shape.method ?? 'POST', headers, body: encoded.body },
      { ...this.limits, providerTimeoutSeconds },
    );

    const sent = Object.entries(params).filter(([name]) => !PUBLIC_PARAMS.includes(name));
    const secrets = [
      clientSecret,
      authorization?.split(' ')[1],
      ...sent.map(([, value]) => value),
      ...(exchange.secrets ?? []),
    ];
    const refusal = refusalIn(reply, { label, errors: shape.errors, secrets });
    const nonce = reply.headers.get('dpop-nonce');
    if (refusal?.reason === 'use_dpop_nonce' && nonce) {
      // The library repeats the request with the nonce.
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
}

function endpointFor(step: Step, endpoints: Endpoints): keyof Endpoints {
  if (step === 'device' || step === 'revocation' || step === 'par') return step;
  return step === 'refresh' && endpoints.refresh ? step : 'token';
}

/** Basic, as every server must take it (RFC 6749, 2.3.1), unless this one says that it does not. */
function usualClientAuth({ authMethods = [] }: Metadata): ClientAuthMethod {
  const postOnly =
    authMethods.includes('client_secret_post') && !authMethods.includes('client_secret_basic');
  return postOnly ? 'body' : 'basic';
}
