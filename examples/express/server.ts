import { createBff, type CloakroomError } from 'cloakroom-bff/server';
import express from 'express';

// createBff names any of these that is missing.
const env = (name: string): string => process.env[name] ?? '';

const bff = createBff({
  publicUrl: env('PUBLIC_URL'),
  secrets: [env('SESSION_SECRET')],
  providers: {
    main: { issuer: env('ISSUER'), clientId: env('CLIENT_ID'), clientSecret: env('CLIENT_SECRET') },
  },
  apis: { '/api': { target: env('API_URL') } },
});

const app = express();

// Before any body parser, so that the proxy can stream what the browser sent.
app.use(bff.handler);
app.use(express.json());

// A route of the app's own that needs a user, and calls the API as that user.
app.get('/', async (req, res) => {
  const token = await bff.accessToken(req).catch((error: CloakroomError) => {
    if (error.code !== 'login_required') throw error;
  });
  if (!token) {
    res.type('html').send('<a href="/auth/login">Sign in</a>');
    return;
  }
  const headers = { authorization: `Bearer ${token}` };
  const reply = await fetch(`${env('API_URL')}/me`, { headers });
  res.set('cache-control', 'no-store');
  res.status(reply.status).json(await reply.json());
});

const server = app.listen(Number(env('PORT') || 3000), '127.0.0.1', (error) => {
  if (error) throw error;
  console.log(`Open ${env('PUBLIC_URL')}`);
});

// Closing the BFF lets a refresh in flight be saved, so that a deploy signs nobody out.
process.once('SIGTERM', () => server.close(() => bff.close()));
