/** Stands in for an API that wants one of this provider's tokens. */
export const API_PATH = '/api';
/** Stands in for an API that also answers signed-out visitors, or takes a user's own key. */
export const OPEN_API_PATH = '/open-api';
