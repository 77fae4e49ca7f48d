import { createContext, createElement, type ReactElement, type ReactNode } from 'react';
import type { Client } from '../types.js';

export const ClientContext = /* @__PURE__ */ createContext<Client | undefined>(undefined);

/** Makes the `useAuth` and `DeviceWidget` inside it use `client` rather than the shared client. */
export function AuthProvider(props: { client: Client; children?: ReactNode }): ReactElement {
  return createElement(ClientContext.Provider, { value: props.client }, props.children);
}
