import { createBff } from 'cloakroom-bff/server';
import Koa from 'koa';
import session from 'koa-session';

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

const app = new Koa({ keys: [env('SESSION_SECRET')] });

// Before any body parser, so that the proxy can stream what the browser sent.
app.use(bff.koa());

// The app's own session has its own cookie, and carries on through sign-in and sign-out.
app.use(session(app));

app.use(async (ctx) => {
  if (ctx.path !== '/') return;
  const visits = (ctx.session.visits = (ctx.session.visits ?? 0) + 1);
  const { authenticated, user } = await bff.session(ctx.req);
  ctx.type = 'text';
  ctx.body = authenticated
    ? `Hello, ${user?.name ?? 'you'}. This is visit ${visits}.`
    : `This is visit ${visits}. Sign in at /auth/login.`;
});

const server = app.listen(Number(env('PORT') || 3000), '127.0.0.1', () => {
  console.log(`Open ${env('PUBLIC_URL')}`);
});

// Closing the BFF lets a refresh in flight be saved, so that a deploy signs nobody out.
process.once('SIGTERM', () => server.close(() => bff.close()));
