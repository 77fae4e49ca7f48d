// The parts of NPR's documents that apps rely on. NPR may send more, and all of it is passed on.

/** Collection.doc+JSON, the envelope of nearly every reply. */
export interface NprDocument<Attributes = Record<string, unknown>, Item = unknown> {
  version: string;
  href: string;
  attributes: Attributes;
  items: Item[];
  /** By relation, such as `audio`, `image`, `more` or `streams`. */
  links: Record<string, Link[] | undefined>;
  errors: { code: number; text?: string; debug?: string }[];
}

export interface Link {
  href: string;
  'content-type'?: string;
  rel?: string;
  [detail: string]: unknown;
}

export type Listener = NprDocument<{
  id: string;
  email?: string;
  firstName?: string;
  lastName?: string;
  cohort: { id: string; name: string };
  /** The listener's stations, the current one first. */
  organizations: {
    id: string;
    displayName: string;
    call: string;
    city: string;
    logo?: string;
    smallLogo?: string;
    donationUrl?: string;
  }[];
  affiliations?: Affiliation[];
  totalListeningTime?: string;
}>;

/** A listener's tie to a show. */
export interface Affiliation {
  /** A string from the identity API, and a number from the listening API. */
  id: string | number;
  following: boolean;
  href?: string;
  title?: string;
  rating?: number;
  daysSinceLastListen?: number;
}

/** Comes with each recommendation, and must be sent back whole. Times are in seconds. */
export interface Rating {
  mediaId: string;
  origin: string;
  /** Such as `START`, `COMPLETED`, `SKIP`, `THUMBUP` or `SHARE`. */
  rating: string;
  elapsed: number;
  duration: number;
  timestamp: string;
  channel: string;
  cohort: string;
  [field: string]: unknown;
}

export type Recommendation = NprDocument<{
  type:
    | 'audio'
    | 'sponsorship'
    | 'stationId'
    | 'intro'
    | 'donate'
    | `featureCard${'Informational' | 'Notification' | 'Promotion' | 'ExternalLink' | 'AsyncRequest'}`;
  uid: string;
  title: string;
  rationale: string;
  skippable: boolean;
  rating: Rating;
  audioTitle?: string;
  description?: string;
  program?: string;
  provider?: string;
  slug?: string;
  label?: string;
  button?: string;
  duration?: number;
  date?: string;
  expires?: string;
  organization?: { name: string; logoUrl?: string; homepageUrl?: string; donateUrl?: string };
  geofence?: { restricted: boolean; countries: string[] };
}>;

export type Recommendations = NprDocument<Record<string, unknown>, Recommendation>;

/** A show or podcast, with its episodes. */
export type Aggregation = NprDocument<
  {
    type: 'aggregation';
    affiliation: string;
    title: string;
    description?: string;
    provider?: string;
    affiliationMeta?: Affiliation;
  },
  Recommendation
>;

export type Channel = NprDocument<{
  id: string;
  fullName: string;
  description: string;
  displayType?: string;
  emptyText?: string;
}>;

export type Category = NprDocument<
  { type: string; title: string; displayType?: string },
  Recommendation
>;

export type Organization = NprDocument<
  { type: 'organization'; brand: Brand; home?: boolean },
  Category
>;

export type Station = NprDocument<{
  orgId: string;
  guid: string;
  brand: Brand;
  eligibility: { nprOne: boolean; musicOnly: boolean; format: string; status: string };
  network: { currentOrgId: string; usesInheritance: boolean };
  newscast?: { id: string; recency: number };
}>;

interface Brand {
  name: string;
  marketCity: string;
  marketState?: string;
  call?: string;
  band?: string;
  frequency?: string;
  tagline?: string;
}
