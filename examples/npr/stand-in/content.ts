// Everything here is made up: the stations, their towns, the shows and the stories.

export interface Station {
  id: number;
  name: string;
  call: string;
  frequency: string;
  city: string;
  state: string;
  tagline: string;
  lat: number;
  lon: number;
}

export interface Show {
  id: number;
  title: string;
  category: 'newscast' | 'story' | 'podcast';
}

export interface Story {
  uid: string;
  show: Show;
  title: string;
  description: string;
  seconds: number;
}

export const HOME_STATION: Station = {
  id: 901,
  name: 'Lantern Bay Radio',
  call: 'KXQZ',
  frequency: '88.3',
  city: 'Lantern Bay',
  state: 'OR',
  tagline: 'News for the edge of the map',
  lat: 44.6,
  lon: -124.1,
};

export const STATIONS: Station[] = [
  HOME_STATION,
  {
    id: 902,
    name: 'Thimble Falls Public Media',
    call: 'WXQZ',
    frequency: '91.7',
    city: 'Thimble Falls',
    state: 'VT',
    tagline: 'Small town, long stories',
    lat: 44.3,
    lon: -72.6,
  },
];

const BULLETIN: Show = { id: 7001, title: 'Harbor Bulletin', category: 'newscast' };
const FIELD_NOTES: Show = { id: 7002, title: 'Muddy Boots', category: 'story' };
const WORKSHOP: Show = { id: 7003, title: 'The Slow Workshop', category: 'podcast' };
export const SHOWS = [BULLETIN, FIELD_NOTES, WORKSHOP];

const ROWS: [Show, string, string, number][] = [
  [
    FIELD_NOTES,
    'The lighthouse keeper who counts moths',
    'Forty years of notebooks, one very bright lamp, and a species that nobody had thought to name.',
    412,
  ],
  [
    WORKSHOP,
    'How to tune a bell that weighs four tons',
    'You can take metal away, but you can never put it back. A founder explains her patience.',
    1584,
  ],
  [
    BULLETIN,
    'Ferry times change as the otters move in',
    'The morning’s news from the harbor, with the tides and the forecast.',
    185,
  ],
  [
    FIELD_NOTES,
    'A library that lends out apple trees',
    'Borrow a cutting this spring, and bring back two in five years. There are no late fees.',
    367,
  ],
  [
    WORKSHOP,
    'The last maker of paper globes',
    'Twelve strips, a pot of paste, and the trouble with making the equator meet itself.',
    1322,
  ],
  [
    FIELD_NOTES,
    'Why the whole town whistles the same tune',
    'No one remembers who started it. We followed it from the bakery to the boatyard.',
    298,
  ],
];

export const STORIES: Story[] = ROWS.map(([show, title, description, seconds], index) => ({
  uid: `${show.id}:story-${index + 1}`,
  show,
  title,
  description,
  seconds,
}));
