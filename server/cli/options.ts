export const CONFIG_OPTION = { type: 'string', short: 'c', default: 'cloakroom.json' } as const;
