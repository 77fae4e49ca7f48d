// An ESLint rule whose options are `{ regex, message }`. ESLint's own rule does not see `import()`.
export default {
  meta: { schema: false },
  create(context) {
    function check({ source }) {
      if (typeof source?.value !== 'string') return;
      const broken = context.options.find(({ regex }) => new RegExp(regex).test(source.value));
      if (broken) context.report({ node: source, message: broken.message });
    }
    return {
      ImportDeclaration: check,
      ImportExpression: check,
      ExportAllDeclaration: check,
      ExportNamedDeclaration: check,
      TSImportType: check,
    };
  },
};
