import { randomBytes } from 'node:crypto';
import { createBff } from 'cloakroom-bff/server';
import { startTestProvider } from 'cloakroom-bff/testing';

// So that this runs as it is. In production, give your own provider, secret, store and API.
export const provider = await startTestProvider();
export const secret = randomBytes(32).toString('base64url');
export const apiUrl = `${provider.config.issuer}/api`;
export const port = Number(process.env.PORT || 3000);
export const publicUrl = `http://127.0.0.1:${port}`;

export const bff = createBff({
  publicUrl,
  secrets: [secret],
  providers: { main: provider.config },
  apis: { '/api': { target: apiUrl } },
  store: 'memory',
});
