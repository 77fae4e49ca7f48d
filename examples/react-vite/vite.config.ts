import { defineConfig } from 'vite';

// The browser talks only to Vite, so the BFF's publicUrl is Vite's address.
const bff = { target: process.env.BFF_URL ?? 'http://127.0.0.1:3000', ws: true };

export default defineConfig({
  server: {
    host: '127.0.0.1',
    // The port is part of the registered callback address, so Vite must not move to another.
    strictPort: true,
    proxy: { '/auth/': bff, '/api/': bff },
  },
});
