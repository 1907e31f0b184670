// Recognises what a column of a class list holds, from the headings that schools' systems write.
import { type ChosenColumns, parseColumns, plainHeading } from '../../base/text/table-columns.js';

const FIELDS = ['login', 'name', 'first', 'last', 'class', 'password', 'status'] as const;
export type Field = (typeof FIELDS)[number];
export type ColumnChoice = ChosenColumns<Field>;

/** What exports have in place of a value. Stars stand for a password that they do not know. */
export const NO_VALUE = /^(\*+|-|–|n\/a|NULL|\\N)$/;

const PUPIL = '(student|pupil|learner|schuler|eleve|leerling|alumno)?';
const WHICH = `${PUPIL}(legal|preferred|chosen)?`;

/** Each is tried on a heading in lower case, without accents, spaces and punctuation. */
const HEADINGS = {
  login: `${PUPIL}(log[io]n(name|id)?|user(name|id|log[io]n(name)?)?|uid|account(name)?|samaccountname|benutzer(name|kennung)?|anmeldename|kennung|identifiant|(nomd)?utilisateur|(nombrede)?usuario|(nome)?utente|gebruikersnaam|anvandarnamn|brugernavn|brukernavn)`,
  name: `${WHICH}(fullname|displayname|realname|vollstandigername|anzeigename|nomcomplet|nombrecompleto|nomecompleto|volledigenaam|(sur|last)name(fore|first)name|lastfirst|namevorname|nomprenom)`,
  first: `${WHICH}(first(name)?|forenames?|(name)?givennames?|vornamen?|rufname|prenom|voornaam|roepnaam|fornamn|fornavn|etunimi|imie|jmeno)`,
  last: `${WHICH}(last(name)?|surname|sn|(name)?familyname|nachname|familienname|nomdefamille|apellidos?|cognome|sobrenome|apelido|achternaam|efternamn|efternavn|etternavn|sukunimi|nazwisko|prijmeni)`,
  class:
    '(current|aktuelle)?(class(name)?|form(group|class)?|reg(istration)?(group)?|tutorgroup|homeroom|klasse(n?name|nbezeichnung)?|classe|division|clase|turma|klass?|stamgroep|luokka|klasa|trida)',
  password:
    '(initial|temp(orary)?|new|start|user)?(password|passwd|pwd?|pass|passwort|kennwort|motdepasse|contrasena|senha|wachtwoord|losenord|adgangskode|passord|salasana|hasło|heslo)',
  /** A full name, a first name, a last name or a login, depending on the other columns. */
  someName: `${WHICH}(name|nom|nombre|nome|naam|namn|navn)|student|pupil|eleve|schuler|leerling|alumno`,
  /** Untis has this for the name, and a short code under "name". */
  longName: `${PUPIL}(longname|langname)`,
  /** The class, if there is no better column. */
  someGroup: 'group|gruppe|groupe|grupo|groep|section|curso|cohort|year(group)?|grade(level)?|jahrgang',
  /** It could serve as the login. */
  someId: `${PUPIL}(sis|school)?(id|number|nummer)|(student|pupil|adm|admission|roll)(no|nr|number)|adno|upn|externkey|shortname|kurzname|matrikelnummer|userprincipalname|${PUPIL}(e?mail(address|adresse)?|courriel|correo)`,
};
type Meaning = keyof typeof HEADINGS;
const PATTERNS = Object.entries(HEADINGS).map(([key, words]) => [key as Meaning, new RegExp(`^(${words})$`)] as const);

/** Templates add remarks, as in "First Name [Required]". */
export function bare(heading: string): string {
  return plainHeading(heading.replace(/\(.*\)|\[.*\]/g, '').normalize('NFKD'));
}

export function meaningOf(heading: string): Meaning | undefined {
  const plain = bare(heading);
  return PATTERNS.find(([, pattern]) => pattern.test(plain))?.[0];
}

export function parseColumnChoice(text: string): ColumnChoice {
  return parseColumns(text, FIELDS, { repeatable: ['first', 'last', 'class', 'status'] });
}
