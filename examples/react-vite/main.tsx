import { useAuth } from 'cloakroom-bff/react';
import { StrictMode, useState, type ReactNode } from 'react';
import { createRoot } from 'react-dom/client';

function App(): ReactNode {
  const { status, user, error, login, logout } = useAuth();
  if (status === 'loading') return <p>Loading…</p>;
  if (status === 'signed-out') {
    return (
      <>
        <button onClick={() => login()}>Sign in</button>
        {error && <p role="alert">{error.message}</p>}
      </>
    );
  }
  return (
    <>
      <h1>Hello, {user?.name ?? 'you'}</h1>
      <button onClick={() => logout()}>Sign out</button>
      <ApiCall />
    </>
  );
}

function ApiCall(): ReactNode {
  const auth = useAuth();
  const [reply, setReply] = useState('');
  const call = (): Promise<void> =>
    auth
      .fetch('/api/me')
      .then((response) => response.text())
      .then(setReply, (error: Error) => setReply(error.message));
  return (
    <>
      <button onClick={call}>Call the API</button>
      <pre>{reply}</pre>
    </>
  );
}

createRoot(document.getElementById('root') as HTMLElement).render(
  <StrictMode>
    <App />
  </StrictMode>,
);
